from datetime import date, datetime
from decimal import Decimal

import dp4sql
from dp4sql.config.loader import parse_model
from dp4sql.curator.csv_files import write_tables

CONFIG = """
database: data
format: {nulls: []}
tables:
  person: {primary_key: id, columns: {id: integer}}
  lone: {columns: {x: {type: text, nullable: true}}}
  kinds:
    columns:
      id: integer
      a: {type: text, nullable: true}
      b: {type: decimal, scale: 12}
      c: float
      d: boolean
      e: date
      f: timestamp
policies:
  p: {entity: person, epsilon: 1, budget: 1, labels: {person: delete, kinds: public, lone: public}}
"""


def test_the_engine_reads_back_what_was_written(tmp_path):
    rest = (Decimal("1E-12"), 0.1, True, date(1, 1, 1), datetime(2024, 1, 31, 1, 2, 3, 4))
    texts = [None, "", " a ", 'a,"b"', "a\nb", "a\r\nb", "=é", "NULL"]
    kinds = [(number, text, *rest) for number, text in enumerate(texts)]
    tables = {"person": [], "lone": [(None,), ("",), (None,)], "kinds": kinds}
    write_tables(tmp_path / "data", parse_model(CONFIG).tables, tables)
    (tmp_path / "dp4sql.yaml").write_text(CONFIG)
    with dp4sql.connect(tmp_path / "dp4sql.yaml") as db:
        assert db.query("SELECT * FROM kinds ORDER BY id").rows == kinds
        assert db.query("SELECT COUNT(*), COUNT(x) FROM lone").rows == [(3, 1)]
