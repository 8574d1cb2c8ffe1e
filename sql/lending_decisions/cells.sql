-- One row per group and lender. Every rate that needs no controls comes from these counts.
create table cells as
select
    counted_group as "group",
    coalesce(lender, getvariable('not_recorded')) as lender,
    count(*) as applications,
    count(*) filter (denied) as denials,
    count(price) filter (not denied) as prices,
    count(price) filter (denied) as denied_prices,
    count(*) filter (not outcome) as good,
    count(*) filter (not outcome and denied) as good_denied,
    count(*) filter (outcome) as bad,
    count(*) filter (outcome and not denied) as bad_approved
from applications
group by all;
