-- Reads `records`, one row per contact. Makes `contacts`, `cases` and `conflicts`.

-- The empty second branch supplies the optional roles that the study leaves out.
create view padded as
from records
union all by name
select
    null::varchar as "case", null::varchar as arm, null::varchar as received,
    null::varchar as block, null::varchar as cluster, null::double as weight, null::date as date
where false;

-- A case is numbered by its first row. Without a case column, each contact is its own.
create table contacts as
select
    * exclude ("case"),
    "case" as case_label,
    min(source_row) over (partition by coalesce("case", source_row::varchar)) as "case"
from padded
where list_contains(getvariable('groups'), "group");

create view cases as
select
    "case",
    min(arm) as arm,
    min(received) as received,
    coalesce(min(block), 'all') as block,
    -- A case whose firm or landlord is unknown stands alone.
    coalesce(min(cluster), 'Unknown ' || "case") as cluster,
    min(weight) as weight,
    min(date) as date
from contacts
group by "case";

create view conflicts as
select role, min(case_label) as label, min(value) as one, max(value) as other, min(source_row) as source_row
from (
    unpivot (
        select "case", case_label, source_row, arm, block, received, cluster, weight::varchar as weight
        from contacts
    )
    on arm, block, received, cluster, weight into name role value value
)
group by role, "case"
having min(value) <> max(value)
order by role, source_row;
