-- Joins `hmda`, `static` and `histories`. `broken` is the first rule that a loan breaks, counted from 1
-- in the order of RULES in clean_paper.py. A missing value breaks a "keep" rule and passes a "drop" rule.

create table joined as
select
    hmda.source_row,
    outcome,
    case
        when applicant_race_1 = 5 then if(applicant_ethnicity = 1, 'White Hispanic', 'White Non-Hispanic')
        when applicant_race_1 = 2 then 'Asian'
        when applicant_race_1 = 3 then 'Black'
        when applicant_race_1 in (1, 4) then 'Native American'
        when applicant_race_1 in (6, 7) then 'Unknown'
    end::enum('Asian', 'Black', 'Native American', 'Unknown', 'White Hispanic', 'White Non-Hispanic') as "group",
    cur_int_rate as rate,
    year(close_qtr) + (quarter(close_qtr) - 1) / 4 as period,
    if(fico_orig > 0, fico_orig, null) as fico,
    ltv_ratio as ltv,
    if(applicant_income >= 0, applicant_income, null) as income,
    orig_amt as amount,
    case occupancy_type when '1' then 'owner' when '2' then 'type_2' else 'other' end
        ::enum('owner', 'type_2', 'other') as occupancy,
    if(upper(jumbo_flg) in ('N', 'FALSE'), 'conforming', 'jumbo')::enum('conforming', 'jumbo') as jumbo,
    case investor_type when '1' then 'type_1' when '2' then 'fannie_mae' when '3' then 'freddie_mac' else 'other' end
        ::enum('type_1', 'fannie_mae', 'freddie_mac', 'other') as investor,
    case loan_purpose when 1 then 'purchase' when 2 then 'type_2' else 'other' end
        ::enum('purchase', 'type_2', 'other') as purpose,
    if(coapplicant_sex in (1, 2, 3), 'joint', 'single')::enum('joint', 'single') as applicants,
    try_cast(term_nmon as smallint) as term,
    loan_type_mcdash as loan_type,
    year(close_qtr)::smallint as year,
    prop_state as state,
    case document_type when '1' then 'full' when '2' then 'type_2' when '3' then 'type_3' else 'other' end
        ::enum('full', 'type_2', 'type_3', 'other') as documentation,
    case
        when static.hmda_id is null then 1
        when (year(close_qtr) between 2009 and 2013) is not true then 2
        when hmda_num_mcd_cand is distinct from 1 or mcd_num_hmda_cand is distinct from 1 then 3
        when histories.hmda_id is null then 4
        when (loan_type_mcdash in ('C', 'D')) is not true then 5
        when (int_type = '1' and prod_type = '10') is not true then 6
        when (ltv_ratio between 20 and 100) is not true then 7
        when lien_status = 2 or mort_type is distinct from '1' then 8
        when hmda.occupancy = 3 or occupancy_type = 'U' then 9
        when (property_type = 1 and prop_type in ('1', 'C')) is not true then 10
        when (term_nmon in (120, 180, 240, 360)) is not true then 11
        when (applicant_income <= 500) is not true then 12
        when (orig_amt > 0 and orig_amt <= 1000000) is not true then 13
        when cur_int_rate is null then 14
    end::tinyint as broken
from hmda
left join static on hmda.hmda_id = static.hmda_id
left join histories on hmda.hmda_id = histories.hmda_id;

drop table histories;

-- Decimal sums do not depend on the order of addition. Outliers stay in the mean that they are judged by.
create table base_rates as
select period, sum(rate::decimal(18, 8))::double / count(*) as base_rate
from joined
where broken is null
group by period;

create view judged as
select
    joined.* exclude (broken),
    rate - base_rate as spread,
    ln(if(amount > 0, amount, null)) as log_amount,
    coalesce(broken, case when abs(rate - base_rate) > 1.5 then 15 when "group" is null then 16 end) as broken
from joined left join base_rates using (period);
