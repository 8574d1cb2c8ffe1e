-- One row per loan from the loan-months in `dynamic`: its default, and its state at six months of age.
-- A loan's age in its k-th reported month is k plus its seasoning. A month reported twice counts once.

create table spans as
select
    hmda_id,
    min(as_of_mon_id) as first_month,
    min(as_of_mon_id) filter (mba_stat in ('9', 'F', 'L', 'R')) as first_bad_month,
    -- Consecutive months, each once: then k follows from the month, and nothing needs sorting.
    count(*) = max(as_of_mon_id) - min(as_of_mon_id) + 1
        and abs(var_pop(as_of_mon_id) * 12 - (count(*) * count(*) - 1)) < 1e-6
        and 2 * sum(as_of_mon_id) = count(*) * (min(as_of_mon_id) + max(as_of_mon_id)) as is_regular
from dynamic
group by hmda_id;

create table regular as
select
    hmda_id,
    first_month + 5 - seasoning_nmon as sixth_month,
    coalesce(first_bad_month - first_month + 1 + seasoning_nmon <= 36, false) as outcome
from spans join static using (hmda_id)
where is_regular;

create table histories as
select dynamic.hmda_id, outcome, cur_int_rate, investor_type
from dynamic join regular on dynamic.hmda_id = regular.hmda_id and as_of_mon_id = sixth_month;

create table irregular as
select hmda_id, seasoning_nmon from spans join static using (hmda_id) where not is_regular;

insert into histories
with aged as (
    select
        dynamic.*,
        seasoning_nmon + dense_rank() over (partition by hmda_id order by as_of_mon_id) as age
    from dynamic join irregular using (hmda_id)
)
select
    hmda_id,
    coalesce(bool_or(mba_stat in ('9', 'F', 'L', 'R')), false),
    arg_min(cur_int_rate, source_row) filter (age = 6),
    arg_min(investor_type, source_row) filter (age = 6)
from aged
where age <= 36
group by hmda_id
having bool_or(age = 6);

drop table spans;
drop table regular;
drop table irregular;
