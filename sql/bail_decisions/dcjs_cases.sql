-- One row per arraignment, with its decision, its outcomes and the defendant's record.
create table joined as
select
    * replace (
        lower(shift) as shift,
        lower(bail_type) as bail_type,
        lower(charge_class) as charge_class,
        lower(arraignment_outcome) as arraignment_outcome
    ),
    -- A case that is still open counts every later event.
    coalesce(disposition_date, date '9999-01-01') as closed,
    coalesce(arrest_date, arraignment_date) as arrested
from hearings join charges using (case_id);

create table arrests as
select
    c.source_row,
    bool_or(h.arrest_date > c.arraignment_date and h.arrest_date < c.closed) as rearrest,
    bool_or(h.arrest_date > c.arraignment_date and h.arrest_date < c.closed and h.violent) as violent_rearrest,
    bool_or(
        h.while_pending and h.arrest_date < c.arrested and h.arrest_date >= c.arraignment_date - 365
    ) as prior_rearrest,
    bool_or(h.conviction_date < c.arraignment_date) as prior_conviction
from joined as c join criminal_history as h using (defendant_id)
group by c.source_row;

create table missed as
select distinct c.source_row
from joined as c join warrant as w using (case_id)
where w.issue_date > c.arraignment_date and w.issue_date < c.closed;

create table missed_before as
select distinct c.source_row
from joined as c join warrant as w using (defendant_id)
where w.issue_date < c.arraignment_date and w.issue_date >= c.arraignment_date - 365;

create table cases as
with decided as (
    select
        joined.*,
        arrests.* exclude (source_row),
        missed.source_row is not null as fta,
        missed_before.source_row is not null as prior_fta,
        case
            when arraignment_outcome <> 'continued' or bail_type = 'ror' then true
            when bail_type = 'remand' then false
            when bail_type is not null then bail_posted
        end as released
    from joined
    left join arrests using (source_row)
    left join missed using (source_row)
    left join missed_before using (source_row)
)
select
    source_row,
    judge_id as judge,
    coalesce(race, 'Unknown') as "group",
    hispanic,
    released,
    if(released, decided.fta or coalesce(decided.rearrest, false), null) as misconduct,
    if(released, decided.fta, null) as fta,
    if(released, coalesce(decided.rearrest, false), null) as rearrest,
    if(released, coalesce(decided.violent_rearrest, false), null) as violent_rearrest,
    (dense_rank() over (
        order by borough, courtroom, shift, dayofweek(arraignment_date), date_trunc('month', arraignment_date)
    ) - 1)::integer as cell,
    (dense_rank() over (order by defendant_id) - 1)::integer as person,
    arraignment_date as date,
    borough as site,
    courtroom,
    shift,
    bail_type,
    bail_amount,
    arraignment_outcome,
    male,
    date_sub('year', birth_date, arrested) as age,
    coalesce(decided.prior_rearrest, false) as prior_rearrest,
    prior_fta,
    coalesce(decided.prior_conviction, false) as prior_conviction,
    n_charges,
    coalesce(charge_class = 'felony', false) as felony,
    coalesce(charge_class = 'misdemeanor', false) as misdemeanor,
    drug,
    dui,
    violent,
    property,
    appointed,
    -- The first of the paper's exclusions that applies, or zero. Their names are in dcjs.py.
    case
        when coalesce(charge_class not in ('felony', 'misdemeanor'), true) then 1
        when arraignment_outcome = 'disposed' then 2
        when arraignment_outcome = 'acd' then 3
        when bail_type = 'money' and bail_amount = 1 then 4
        when released is null then 5
        else 0
    end as exclusion
from decided
left join (select judge_id, min(appointed) as appointed from appointments group by judge_id) using (judge_id)
order by source_row;
