# A draft by `dp4sql init`. This file counts as public: its ranges, value lists and frequencies set
# the noise, and analysts can infer them. Run `dp4sql check` after an edit.
#
# CONFIRM: these tables are treated as PUBLIC. Any analyst can read every row of them exactly. If
# one is about people, remove its `public` labels or give it a policy of its own.
#     item
#
# A comment with ? is a blank. Fill it in from what is known about the data, and move it into the
# braces: `range` for sums, averages and quantiles, `values` for GROUP BY, and `max_frequency` for
# the most rows that refer to one parent. Until then counts, sums and averages are clipped, which
# biases them, and such a GROUP BY needs `delta` and `delta_budget` in the policy.

version: 1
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
      price: {type: decimal, scale: 2}  # range: [?, ?]
      since: date

  purchase:
    primary_key: id  # a guess from the names
    foreign_keys:
      - {columns: customer_id, references: customer}  # a guess from the names; max_frequency: ?
    columns:
      id: integer
      customer_id: integer
      total: {type: decimal, scale: 2}  # range: [?, ?]

policies:
  # Hides whether any one row of customer exists, and all that it owns.
  customer:
    entity: customer
    epsilon: 1  # what one query costs; less is more private, and noisier
    budget: 10  # what all queries together may cost
    labels:
      customer: delete
      purchase: delete
      item: public  # confirm
