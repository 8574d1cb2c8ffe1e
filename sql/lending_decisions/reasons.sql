-- One row per group and reason, counting the denials that cite it.
create view cited as
select
    "group",
    source_row,
    unnest(case when list_count(reasons) = 0 then [getvariable('none_given')] else list_distinct(reasons) end) as reason
from denials
where list_contains(getvariable('groups'), "group");

create table common as
select reason
from cited
group by reason
having count(*) >= getvariable('fewest')
order by count(*) desc, reason
limit getvariable('most');

create table reasons as
select "group", coalesce(common.reason, getvariable('rarer')) as reason, count(distinct source_row) as denials
from cited left join common on cited.reason = common.reason
group by all;
