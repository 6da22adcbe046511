select id, kind from items
where (:day is null or day = :day) and (:kind is null or kind = :kind) and sold = :sold and org = :org
order by id
