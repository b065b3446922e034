# TPC-H with customers and suppliers both protected, under the paper's flexible policies.
# Frequencies are the maxima at scale factor 1, and ranges are the benchmark's own. On real data,
# take such bounds from what is publicly known: this file counts as public.
version: 1
database: data
tables:
  region:
    primary_key: r_regionkey
    columns: {r_regionkey: integer, r_name: text, r_comment: text}
  nation:
    primary_key: n_nationkey
    foreign_keys:
      - {columns: n_regionkey, references: region, max_frequency: 5}
    columns: {n_nationkey: integer, n_name: text, n_regionkey: integer, n_comment: text}
  part:
    primary_key: p_partkey
    columns:
      p_partkey: integer
      p_name: text
      p_mfgr: text
      p_brand: text
      p_type: text
      p_size: {type: integer, range: [1, 50]}
      p_container: text
      p_retailprice: {type: decimal, scale: 2, range: [900, 2100]}
      p_comment: text
  supplier:
    primary_key: s_suppkey
    foreign_keys:
      - {columns: s_nationkey, references: nation, max_frequency: 438}
    columns:
      s_suppkey: integer
      s_name: text
      s_address: text
      s_nationkey: integer
      s_phone: text
      s_acctbal: {type: decimal, scale: 2, range: [-999.99, 9999.99]}
      s_comment: text
  partsupp:
    primary_key: [ps_partkey, ps_suppkey]
    foreign_keys:
      - {columns: ps_partkey, references: part, max_frequency: 4}
      - {columns: ps_suppkey, references: supplier, max_frequency: 80}
    columns:
      ps_partkey: integer
      ps_suppkey: integer
      ps_availqty: {type: integer, range: [1, 9999]}
      ps_supplycost: {type: decimal, scale: 2, range: [1, 1000]}
      ps_comment: text
  customer:
    primary_key: c_custkey
    foreign_keys:
      - {columns: c_nationkey, references: nation, max_frequency: 6161}
    columns:
      c_custkey: integer
      c_name: text
      c_address: text
      c_nationkey: integer
      c_phone: text
      c_acctbal: {type: decimal, scale: 2, range: [-999.99, 9999.99]}
      c_mktsegment: {type: text, values: [AUTOMOBILE, BUILDING, FURNITURE, HOUSEHOLD, MACHINERY]}
      c_comment: text
  orders:
    primary_key: o_orderkey
    foreign_keys:
      - {columns: o_custkey, references: customer, max_frequency: 41}
    columns:
      o_orderkey: integer
      o_custkey: integer
      o_orderstatus: {type: text, values: [F, O, P]}
      o_totalprice: {type: decimal, scale: 2, range: [0, 800000]}
      o_orderdate: {type: date, range: [1992-01-01, 1998-08-02]}
      o_orderpriority: {type: text, values: [1-URGENT, 2-HIGH, 3-MEDIUM, 4-NOT SPECIFIED, 5-LOW]}
      o_clerk: text
      o_shippriority: {type: integer, values: [0]}
      o_comment: text
  lineitem:
    primary_key: [l_orderkey, l_linenumber]
    foreign_keys:
      - {columns: l_orderkey, references: orders, max_frequency: 7}
      - {columns: [l_partkey, l_suppkey], references: partsupp, max_frequency: 24}
    columns:
      l_orderkey: integer
      l_partkey: {type: integer, max_frequency: 57}
      l_suppkey: {type: integer, max_frequency: 694}
      l_linenumber: {type: integer, range: [1, 7]}
      l_quantity: {type: decimal, scale: 2, range: [1, 50]}
      l_extendedprice: {type: decimal, scale: 2, range: [900, 105000]}
      l_discount: {type: decimal, scale: 2, range: [0, 0.10]}
      l_tax: {type: decimal, scale: 2, range: [0, 0.08]}
      l_returnflag: {type: text, values: [A, N, R]}
      l_linestatus: {type: text, values: [F, O]}
      l_shipdate: {type: date, range: [1992-01-02, 1998-12-01]}
      l_commitdate: {type: date, range: [1992-01-31, 1998-10-31]}
      l_receiptdate: {type: date, range: [1992-01-03, 1998-12-31]}
      l_shipinstruct: {type: text, values: [COLLECT COD, DELIVER IN PERSON, NONE, TAKE BACK RETURN]}
      l_shipmode: {type: text, values: [AIR, FOB, MAIL, RAIL, REG AIR, SHIP, TRUCK]}
      l_comment: text

policies:
  # Like deleting a customer, but the number of orders and their keys stay public.
  customer_flexible:
    entity: customer
    epsilon: 1
    budget: 100
    max_rows: {lineitem: 178}  # the frequencies alone give 41 * 7 = 287
    labels:
      customer: delete
      orders: {replace: all}
      lineitem: delete
      region: public
      nation: public
      part: public
      supplier: public
      partsupp: public

  # Who supplies which part is public. Prices, stock, line items and a supplier's details are not.
  supplier_flexible:
    entity: supplier
    epsilon: 1
    budget: 100
    labels:
      supplier: {replace: [s_name, s_address, s_nationkey, s_phone, s_acctbal]}
      partsupp: {replace: all}
      lineitem: delete
      region: public
      nation: public
      part: public
      customer: public
      orders: public
