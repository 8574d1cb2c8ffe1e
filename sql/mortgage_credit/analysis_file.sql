-- The authors' fills and flags as missing values, from `folded`, where each dummy family is one column.

create view loans as
select
    source_row,
    "Default" as outcome,
    "group",
    case when IsTestData = 'both' then 'test' when IsCalibrateData = 'both' then 'calibrate' else 'train' end as split,
    cur_int_rate as rate,
    sato as spread,
    year::double as period,
    if(fico_orig_miss or fico_orig_fill <= 0, null, fico_orig_fill) as fico,
    ltv_ratio_fill as ltv,
    if(income_miss or applicant_income < 0, null, applicant_income) as income,
    orig_amt as amount,
    log_orig_amt as log_amount,
    occupancy,
    jumbo,
    investor,
    purpose,
    applicants,
    term::smallint as term,
    loan_type,
    year::smallint as year,
    state,
    documentation
from folded;
