-- Reads `typed`, the tester file. Makes `visits`: one row per case and tester.
create view visits as
select
    * exclude (tid, ttype),
    tid as tester,
    case ttype when 'A' then 'Black' when 'B' then 'Hispanic' when 'C' then 'White' end as "group",
    dayname(try_strptime(sfa_B4_apptdate::varchar, ['%m/%d/%y', '%m/%d/%Y', '%Y-%m-%d'])) as weekday
from typed;
