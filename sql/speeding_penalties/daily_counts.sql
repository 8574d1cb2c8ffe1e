-- The slices added up. Running sums turn each cell's arrivals and departures into drivers on each day.
create macro sex_of(is_male) as if(is_male, 'Male', 'Female');

create view tracked as
with net as (select * exclude (change), sum(change) as change from steps group by all),
levels as (
    select *, sum(change) over cell as num, lead(date) over cell as next_date
    from net
    window cell as (partition by is_male, band, past_active, balance order by date)
)
select
    date + unnest(range(next_date - date))::integer as date,
    sex_of(is_male) as sex, band, past_active, balance, num::bigint as num
from levels
where num > 0;

create view events as
select date, sex_of(is_male) as sex, band, past_active, balance, points, outcomes, sum(num)::bigint as num
from event_parts
group by all;

create view ticket_counts as
select date, sex_of(is_male) as sex, band, past_active, balance, points, sum(num)::bigint as num
from ticket_parts
group by all;
