-- The figures that the paper quotes about the whole archive.
create view facts as
with marked as (select *, unit = getvariable('patrol') as is_patrol from all_stops)
select
    count(*) as stops,
    count(distinct unit) as departments,
    avg(("group" is not distinct from 'Native American')::integer) as native_american,
    avg(("group" is null or "group" = 'Other')::integer) as unknown_race,
    avg(is_patrol::integer) as patrol_stops,
    avg(is_patrol::integer) filter (searched) as patrol_searches,
    avg(is_patrol::integer) filter (hit) as patrol_hits,
    count_if(not is_patrol and list_contains(getvariable('largest'), unit)) / count_if(not is_patrol)
        as largest_share,
    avg(hit::integer) filter (search_type = 'consent') as consent_hit_rate,
    avg((search_type = 'warrant')::integer) filter (searched) as warrant_share,
    avg(searched::integer) filter (is_arrest and (search_type = 'incident to arrest' or not searched))
        as arrest_searches,
    avg((time = time '23:00')::integer) as at_23,
    avg((time = time '00:00')::integer) as at_00,
    avg((time = time '01:00')::integer) as at_01,
    avg((age not between 16 and 105)::integer) as odd_ages
from marked;

create view contraband_kinds as
select
    "group",
    avg(has_drugs::integer) as drugs,
    avg(has_alcohol::integer) as alcohol,
    avg(has_weapons::integer) as weapons,
    avg(has_money::integer) as money
from all_stops
where hit and list_contains(getvariable('groups'), "group")
group by "group"
order by "group";
