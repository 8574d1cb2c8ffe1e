-- One row per date, sex, age band, flag and balance, with its driver-days and the events of each outcome.
create view daily_cells as
select
    date, sex, band, past_active, balance, age_grp,
    sex as "group",
    sum(num)::bigint as exposure,
    sum(num * (outcomes & 1))::bigint as "events:all",
    sum(num * (outcomes >> 1 & 1))::bigint as "events:1",
    sum(num * (outcomes >> 2 & 1))::bigint as "events:2",
    sum(num * (outcomes >> 3 & 1))::bigint as "events:3",
    sum(num * (outcomes >> 4 & 1))::bigint as "events:4",
    sum(num * (outcomes >> 5 & 1))::bigint as "events:5",
    sum(num * (outcomes >> 6 & 1))::bigint as "events:7",
    sum(num * (outcomes >> 7 & 1))::bigint as "events:9+"
from driver_days
group by all;
