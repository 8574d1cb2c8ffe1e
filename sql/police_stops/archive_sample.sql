-- The paper's sample: local departments, the chosen groups, and the departments with most stops.
create view ruled as
select
    *,
    case
        when unit = getvariable('patrol') then 'State Highway Patrol'
        when unit is null then 'Missing department'
        when "group" is null then 'No driver, or no race or ethnicity'
        when not list_contains(getvariable('groups'), "group") then 'Other groups'
        when sex is null then 'Missing gender'
    end as broken_rule
from all_stops;

create table largest as
select unit from ruled where broken_rule is null group by unit
qualify rank() over (order by count(*) desc) <= getvariable('max_units');

create view dropped as
select
    coalesce(broken_rule, 'Smaller departments') as rule,
    count(*) as stops
from ruled
where broken_rule is not null or unit not in (from largest)
group by 1;

create view sample as
select
    * exclude (broken_rule),
    null::varchar as geography,
    null::double as latitude,
    null::double as longitude,
    null::varchar as officer,
    null::varchar as period,
    null::varchar as age_band,
    getvariable('counts_every_search') or coalesce(search_type not in ('warrant', 'incident to arrest'), true)
        as is_chosen,
    search_type as basis,
    [
        'Speed', 'Light or sign', 'Impaired driving', 'Safe movement', 'Equipment', 'Regulatory', 'Seat belt',
        'Investigation', 'Other', 'Checkpoint'
    ][nullif(purpose, 0)] as reason,
    is_arrest as "outcomes:arrest",
    1 as stops,
    searched::integer as searches,
    hit::integer as hits,
    0 as unknown_outcomes
from ruled
where broken_rule is null and unit in (from largest);
