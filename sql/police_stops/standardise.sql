-- A user's records in the columns that every layout shares. Roles they left out are null.
create table absent_roles (
    source_row bigint, geography varchar, unit varchar, "group" varchar,
    stops bigint, searches bigint, hits bigint, searched boolean, hit boolean,
    date date, time time, age double, sex varchar, basis varchar, latitude double, longitude double
);

create view every_role as from absent_roles union all by name from records;

create view standardised as
select
    source_row,
    geography,
    unit,
    "group",
    date,
    time,
    floor(age) as age,
    case
        when lower(sex) in ('m', 'male', 'man', 'men') then 'male'
        when lower(sex) in ('f', 'female', 'woman', 'women') then 'female'
    end as sex,
    coalesce(lower(basis) = 'probable cause', false) as is_probable_cause,
    latitude,
    longitude,
    coalesce(stops, 1) as stops,
    coalesce(searches, searched::integer) as searches,
    coalesce(hits, (searched and hit)::integer, 0) as hits,
    -- A search with no recorded outcome stays a search, and is never taken for a miss.
    case when hits is null and hit is null then coalesce(searches, searched::integer) else 0 end
        as unknown_outcomes
from every_role
where list_contains(getvariable('groups'), "group");
