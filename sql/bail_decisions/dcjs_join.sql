-- One row per case in each of the two case files. Rows repeated in full are an artefact of extraction.
create table hearings as
select * exclude (source_row), min(source_row) as source_row from names_bail group by all;

create table charges as
select distinct * exclude (source_row) from arraignment;

create view conflicts as
select 'NamesBail' as file, case_id from hearings group by case_id having count(*) > 1
union all
select 'Arraignment', case_id from charges group by case_id having count(*) > 1;
