-- Shared definitions, and the tables that each slice of drivers adds to.

-- Completed years. Comparing YYYYMMDD numbers puts a 29 February birthday on 1 March in other years.
create macro age_on(day, born) as (year(day) * 10000 + month(day) * 100 + day(day) - born) // 10000;
create macro birthday_at(age, born) as
    make_date(born // 10000 + age, born // 100 % 100, 1) + (born % 100 - 1)::integer;
create macro band_of(age) as getvariable('band_of_age')[least(greatest(age, 0), 199) + 1];
create macro stored(points) as getvariable('stored_balance')[least(points, 150)::integer + 1];

create table steps (date date, is_male boolean, band integer, past_active boolean, balance integer, change bigint);
create table event_parts (
    date date, is_male boolean, band integer, past_active boolean, balance integer,
    points integer, outcomes integer, num bigint
);
create table ticket_parts as select * exclude (outcomes) from event_parts;
