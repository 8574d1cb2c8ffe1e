-- The general layout. `typed` holds the user's columns by role, with cell_key and person_key added.
create table cases as
select
    * exclude (cell_key, person_key),
    (dense_rank() over (order by cell_key) - 1)::integer as cell,
    -- A case without a person is a person of its own.
    (dense_rank() over (order by person_key, if(person_key is null, source_row, 0)) - 1)::integer as person
from typed
order by source_row;
