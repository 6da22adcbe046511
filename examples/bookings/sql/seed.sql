INSERT INTO properties (org_id, name, city, cents) VALUES
    ('00000000-0000-0000-0000-0000000000a1', 'Harbour loft', 'lisbon', 12000),
    ('00000000-0000-0000-0000-0000000000a1', 'Garden flat', 'lisbon', 9000),
    ('00000000-0000-0000-0000-0000000000a1', 'River house', 'porto', 15000),
    ('00000000-0000-0000-0000-0000000000a2', 'Attic studio', 'lisbon', 7000);
INSERT INTO users VALUES
    ('00000000-0000-0000-0000-0000000000b1', 'user-1'),
    ('00000000-0000-0000-0000-0000000000b2', 'user-2');
