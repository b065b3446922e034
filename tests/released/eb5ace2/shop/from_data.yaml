# A draft by `dp4sql init`. This file counts as public: its ranges, value lists and frequencies set
# the noise, and analysts can infer them. Run `dp4sql check` after an edit.
#
# CONFIRM: these tables are treated as PUBLIC. Any analyst can read every row of them exactly. If
# one is about people, remove its `public` labels or give it a policy of its own.
#     item
#
# Lines marked UNREVIEWED hold values taken from private data, which the guarantee does not cover.
# Keep or change each so that it could be published, then delete the mark. A marked list holds only
# values that 5 or more entities share: GROUP BY leaves out the others until you add them.
#
# A comment with ? is a blank. Fill it in from what is known about the data, and move it into the
# braces: `range` for sums, averages and quantiles, `values` for GROUP BY, and `max_frequency` for
# the most rows that refer to one parent. Until then counts, sums and averages are clipped, which
# biases them, and such a GROUP BY costs `delta` and withholds its small groups.

version: 2
database: data

tables:
  customer:
    primary_key: id  # a guess from the names
    columns:
      id: integer
      region: {type: text}  # values: [?]
      town: {type: text}  # values: [?]

  item:  # PUBLIC
    primary_key: id  # a guess from the names
    columns:
      id: integer
      label: text
      price: {type: decimal, scale: 2, range: [0.00, 3.00]}  # from this public table's rows
      since: date

  purchase:
    primary_key: id  # a guess from the names
    foreign_keys:
      - {columns: customer_id, references: customer, max_frequency: 2}  # a guess from the names; UNREVIEWED: from private data
    columns:
      id: integer
      customer_id: integer
      total: {type: decimal, scale: 2, range: [0.00, 50.00]}  # UNREVIEWED: from private data

policies:
  # Hides whether any one row of customer exists, and all that it owns.
  customer:
    entity: customer
    epsilon: 1  # what one query costs; less is more private, and noisier
    budget: 10  # what all queries together may cost
    delta: 1e-7  # what a GROUP BY costs on top if its groups are not listed
    delta_budget: 1e-6  # for all of those; keep it well below 1 / the entities
    labels:
      customer: delete
      purchase: delete
      item: public  # confirm
