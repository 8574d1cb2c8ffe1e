-- One row per ticket of a known driver. `posted` is the day its points are entered; `born` is YYYYMMDD.
create view joined as
select driver, dinf::date as date, posted::date as posted, pddobt::integer as points, is_male, birth_year, birthday
from dated join drivers on seq = driver;

-- A two-digit year of birth that makes a driver a child belongs to the century before.
create table centenarians as select distinct driver from joined where year(date) - birth_year < 10;

create view tickets as
select
    joined.* exclude (birthday),
    (birth_year - if(centenarians.driver is null, 0, 100)) * 10000 + birthday as born
from joined left join centenarians on joined.driver = centenarians.driver;
