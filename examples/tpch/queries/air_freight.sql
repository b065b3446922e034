-- For each priority of order: how many line items went by air, and how large were they?
SELECT o_orderpriority, COUNT(*) AS items, AVG(l_quantity) AS average_quantity
FROM orders
JOIN lineitem ON l_orderkey = o_orderkey
WHERE l_shipmode IN ('AIR', 'REG AIR')
GROUP BY o_orderpriority
