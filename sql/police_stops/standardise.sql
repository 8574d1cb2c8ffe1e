-- A user's records in the columns that every layout shares. Roles they left out are null.
create table absent_roles (
    source_row bigint, geography varchar, unit varchar, "group" varchar,
    stops bigint, searches bigint, hits bigint, searched boolean, hit boolean,
    date date, time time, age double, sex varchar, basis varchar, latitude double, longitude double,
    discretionary boolean, reason varchar, officer varchar, population double, period varchar
);

create view every_role as
select
    * replace (coalesce(searched, getvariable('is_search')) as searched),
    -- Geocoders write 0, 0 for an address that they cannot find.
    abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude <> 0 or longitude <> 0) as is_located
from (from absent_roles union all by name from records);

create view standardised as
select
    * exclude (stops, searches, hits, searched, hit, age, sex, latitude, longitude, discretionary, is_located),
    if(getvariable('has_age_bands'), null, floor(try_cast(age as double))) as age,
    if(getvariable('has_age_bands'), age::varchar, null) as age_band,
    case
        when lower(sex) in ('m', 'male', 'man', 'men') then 'male'
        when lower(sex) in ('f', 'female', 'woman', 'women') then 'female'
    end as sex,
    -- A search can list several grounds.
    coalesce(regexp_matches(lower(basis), '(^|[,;|]) *probable[ _]cause *($|[,;|])'), false) as is_probable_cause,
    coalesce(discretionary, true) or getvariable('counts_every_search') as is_chosen,
    if(is_located, latitude, null) as latitude,
    if(is_located, longitude, null) as longitude,
    coalesce(stops, 1) as stops,
    coalesce(searches, searched::integer) as searches,
    coalesce(hits, (searched and hit)::integer, 0) as hits,
    -- A search with no recorded outcome stays a search, and is never taken for a miss.
    case when hits is null and hit is null then coalesce(searches, searched::integer) else 0 end
        as unknown_outcomes
from every_role
where list_contains(getvariable('groups'), "group");
