-- One row per stop, from the state's five tables. Joins go by stop and search, never by person:
-- a search may be attached to a passenger.
set memory_limit = '1GB';
set preserve_insertion_order = false;

create table searched_stops as
with bases as (
    select StopID, SearchID, list(Basis) as bases from basis where Basis <> '' group by all
), finds as (
    select
        StopID,
        SearchID,
        bool_or(greatest(Ounces, Pounds, Dosages, Grams, Kilos) > 0) as has_drugs,
        bool_or(greatest(Pints, Gallons) > 0) as has_alcohol,
        bool_or(Weapons > 0) as has_weapons,
        bool_or(greatest(Money, DollarAmt) > 0) as has_money
    from contraband
    group by all
)
select
    StopID,
    ['consent', 'warrant', 'probable cause', 'incident to arrest', 'protective frisk'][nullif(min(Type), 0)]
        as search_type,
    array_to_string(list_sort(list_distinct(flatten(list(coalesce(bases, []))))), ',') as search_basis,
    -- The paper leaves out probable cause that rests on official information, which is not discretionary.
    bool_or(Type = 3 and not list_contains(coalesce(bases, []), 'OI')) as is_probable_cause,
    bool_or(finds.StopID is not null) as hit,  -- a record counts even when all its amounts are zero
    bool_or(has_drugs) as has_drugs,
    bool_or(has_alcohol) as has_alcohol,
    bool_or(has_weapons) as has_weapons,
    bool_or(has_money) as has_money
from search
left join bases using (StopID, SearchID)
left join finds using (StopID, SearchID)
group by StopID;

-- Coded small before the join, so that ten million drivers fit in memory.
create view drivers as
select
    StopID,
    case
        when Ethnicity = 'H' then 1
        when Ethnicity = 'N' then list_position(['A', 'B', 'I', 'U', 'W'], Race) + 1
    end::tinyint as group_code,
    case Gender when 'M' then 1 when 'F' then 2 end::tinyint as sex_code,
    Age::integer as age
from person
where Type = 'D';

create view all_stops as
select
    StopID as stop_id,
    nullif(AgencyDescription, '') as unit,
    ['Hispanic', 'Asian', 'Black', 'Native American', 'Other', 'White'][group_code] as "group",
    ['male', 'female'][sex_code] as sex,
    age,
    try_cast(StopDate[1:10] as date) as date,
    try_cast(StopDate[12:19] as time) as time,
    Purpose::integer as purpose,
    coalesce(Action = 4, false) as is_arrest,
    searched_stops.StopID is not null as searched,
    coalesce(hit, false) as hit,
    search_type,
    search_basis,
    coalesce(is_probable_cause, false) as is_probable_cause,
    coalesce(has_drugs, false) as has_drugs,
    coalesce(has_alcohol, false) as has_alcohol,
    coalesce(has_weapons, false) as has_weapons,
    coalesce(has_money, false) as has_money
from stop
left join drivers using (StopID)
left join searched_stops using (StopID);
