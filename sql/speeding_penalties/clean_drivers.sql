-- One row per driver with a known sex and a real birth date. A two-digit year is in the 1900s.
create view drivers as
with decoded as (
    select
        seq as driver,
        case
            when lower(sxz) in ('1', 'm', 'male', 'masculin', 'homme') then true
            when lower(sxz) in ('2', 'f', 'female', 'féminin', 'femme') then false
        end as is_male,
        case when an < 100 then 1900 + an else an end as birth_year,
        mois,
        jour
    from records
)
select driver, is_male, birth_year::integer as birth_year, (100 * mois + jour)::integer as birthday
from decoded
where is_male is not null
    and case
        when birth_year between 1800 and 2200 and mois between 1 and 12
        then jour between 1 and day(last_day(make_date(birth_year, mois, 1)))
    end;
