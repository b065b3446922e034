-- How many sections of fewer than 10 students does each student take?
SELECT e2.uid, COUNT(*) AS small_sections
FROM (SELECT sid, COUNT(*) AS enroll_count FROM enrollment GROUP BY sid) e1
JOIN enrollment e2 ON e1.sid = e2.sid
WHERE enroll_count < 10
GROUP BY e2.uid
