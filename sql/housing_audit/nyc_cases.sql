-- Reads `listings`. Makes `cases`: one row per experimental case, with its arms in words.
create macro arm_name(code) as ['control', 'monitoring', 'punitive'][code::integer + 1];

create view cases as
select
    * replace (TA::integer as TA, TD::integer as TD, lower(team_gender::varchar) as team_gender),
    arm_name(TA) as arm,
    arm_name(TD) as received,
    (block::integer + 5) // 6 as regime,
    -- A landlord belongs to a group only if the testers perceived that race and no other.
    case
        when coalesce(primary_api, primary_blk, primary_hsp, primary_wht) is null then null
        when list_sum([primary_api, primary_blk, primary_hsp, primary_wht]) <> 1 then 'Other'
        when primary_wht = 1 then 'White'
        when primary_blk = 1 then 'Black'
        when primary_hsp = 1 then 'Hispanic'
        else 'Other'
    end::varchar as landlord_race
from listings;
