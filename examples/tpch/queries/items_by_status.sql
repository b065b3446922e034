-- How many line items had shipped by early September 1998, by flag and status?
SELECT l_returnflag, l_linestatus, COUNT(*) AS items
FROM lineitem
WHERE l_shipdate <= DATE '1998-09-02'
GROUP BY l_returnflag, l_linestatus
