-- Reads a key and changes it, so that Redis owes the caller a push. It leaves nothing behind.
--
-- KEYS[1]  a key that holds nothing

redis.call('HGET', KEYS[1], 't')
-- After a delete, even of nothing, Redis lets a script write when it is out of memory.
redis.call('HDEL', KEYS[1], '-')
redis.call('HSET', KEYS[1], 't', '')
return redis.call('HDEL', KEYS[1], 't')
