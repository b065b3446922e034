import pytest

from dp4sql.config.loader import parse_model
from dp4sql.model.protection import Protection, Status

STUDENTS = """
tables:
  student: {primary_key: id, columns: {id: integer}}
  faculty: {primary_key: id, columns: {id: integer, salary: integer, age: integer}}
  donor: {columns: {gift: integer}}
  room: {columns: {seats: integer}}
policies:
  students:
    {entity: student, epsilon: 1, budget: 1,
     labels: {student: delete, faculty: {replace: [salary, age]}, donor: delete}}
"""
SALARIES = """
  salaries:
    {entity: faculty, epsilon: 1, budget: 1,
     labels: {faculty: {replace: [salary]}, student: public, donor: public}}
"""


@pytest.mark.parametrize(
    ("table", "column", "alone", "with_salaries"),
    [
        ("student", None, Status.PROTECTED, Status.PROTECTED),
        ("student", "id", Status.PROTECTED, Status.PROTECTED),
        ("faculty", None, Status.PUBLIC, Status.PUBLIC),
        ("faculty", "id", Status.PUBLIC, Status.PUBLIC),
        ("faculty", "salary", Status.UNPROTECTED, Status.PROTECTED),
        ("faculty", "age", Status.UNPROTECTED, Status.UNPROTECTED),
        ("donor", None, Status.UNPROTECTED, Status.UNPROTECTED),
        ("room", "seats", Status.UNPROTECTED, Status.UNPROTECTED),
    ],
)
def test_status(table, column, alone, with_salaries):
    assert Protection(parse_model(STUDENTS)).status(table, column) is alone
    assert Protection(parse_model(STUDENTS + SALARIES)).status(table, column) is with_salaries


def test_columns_are_public_only_with_each_other_and_the_size():
    protection = Protection(parse_model(STUDENTS))
    assert protection.is_public("faculty", ("id",))
    assert not protection.is_public("faculty", ("id", "salary"))
    assert not protection.is_public("student", ())
