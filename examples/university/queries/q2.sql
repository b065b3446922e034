-- How often was each review score given in sections of more than 15 students?
SELECT e2.review, COUNT(*) AS reviews
FROM (SELECT sid, COUNT(*) AS enroll_count FROM enrollment GROUP BY sid) e1
JOIN enrollment e2 ON e1.sid = e2.sid
WHERE enroll_count > 15
GROUP BY e2.review
