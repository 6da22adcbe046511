select name from members
where org = :org and active = :active and (:role is null or role = :role)
order by name
