-- Licence holders on each day: a straight line between one 1 June and the next, rounded in the file's own
-- bands with halves to even, and only then merged. Whole-number arithmetic makes the ties exact.
create view licence_days as
with junes as (
    select sex, youngest, make_date(year, 6, 1) as june, licensed::bigint as licensed from annual
),
stretches as (
    select
        *,
        lead(june, 1, june + 1) over years as next_june,
        lead(licensed, 1, licensed) over years as next_licensed,
        row_number() over years = 1 as is_first
    from junes
    window years as (partition by sex, youngest order by june)
),
days as (
    select unnest(generate_series(getvariable('first_day'), getvariable('last_day'), interval 1 day))::date as date
),
fractions as (
    select
        date,
        sex,
        len(list_filter(getvariable('edges'), lambda edge: edge <= youngest))::integer as band,
        next_june - june as length,
        licensed * length + (next_licensed - licensed) * greatest(date - june, 0) as numerator,
        numerator // length as whole,
        2 * (numerator % length) as twice_rest
    from days join stretches on date < next_june and (date >= june or is_first)
)
select
    date,
    sex,
    getvariable('age_labels')[band] as age_grp,
    band,
    sum(whole + (twice_rest > length or (twice_rest = length and whole % 2 = 1))::integer)::bigint as licensed
from fractions
group by date, sex, band
order by date, sex, band;
