-- One row per group and lender. Every rate that needs no controls comes from these counts.
-- `denied` is null where there was no decision.
create table cells as
select
    counted_group as "group",
    lender,
    count(*) as received,
    count(*) filter (withdrawn) as withdrawals,
    count(denied) as applications,
    count(*) filter (denied) as denials,
    count(any_price) filter (not denied) as prices,
    count(any_price) filter (denied) as denied_prices,
    count(*) filter (has_reason and denied) as denials_with_reasons,
    count(*) filter (has_reason and not denied) as approvals_with_reasons,
    count(denied) filter (not outcome) as good,
    count(*) filter (not outcome and denied) as good_denied,
    count(denied) filter (outcome) as bad,
    count(*) filter (outcome and not denied) as bad_approved
from counted
group by all;
