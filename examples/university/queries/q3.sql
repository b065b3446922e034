-- How many scholarships went to students who take more than 4 sections?
SELECT COUNT(*) AS scholarships
FROM (SELECT uid, COUNT(*) AS enroll_count FROM enrollment GROUP BY uid) e
JOIN scholarship s ON e.uid = s.uid
WHERE enroll_count > 4
