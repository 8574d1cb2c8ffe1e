-- The first sample rule that each case breaks, or zero. Each rule is applied once, to what the earlier ones left.
create table ruled as
with judges as (
    select judge, count(*) < getvariable('min_judge_cases') as is_small from cases group by judge
),
sittings as (
    select judge, cell, count(*) as cases, min(is_other) = max(is_other) as saw_one_group
    from cases join judges using (judge)
    where not is_small
    group by judge, cell
),
cells as (
    select cell, sum(cases) as cases, count(*) as judges from sittings group by cell
)
select
    position,
    case
        when is_small then 1
        when cells.cases < getvariable('min_cell_cases') then 2
        when cells.judges < getvariable('min_cell_judges') then 3
        when saw_one_group and getvariable('both_groups_in_cell') then 4
        else 0
    end::tinyint as rule
from cases
join judges using (judge)
left join sittings using (judge, cell)
left join cells using (cell);
