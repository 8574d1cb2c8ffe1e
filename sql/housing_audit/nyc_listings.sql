-- Reads `typed`, the case file or the audit file. The codes for an unknown rent or size become null.
create view listings as
select * replace (
    case when rent not in (-9, 1) then rent end as rent,
    case when sqft not in (-9, 2) then sqft end as sqft,
    lower(frame::varchar) as frame,
    lower(boro::varchar) as boro
)
from typed;
