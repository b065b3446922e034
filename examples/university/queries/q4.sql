-- What is the average review of each faculty member who teaches NLP?
SELECT s.fid, AVG(e.review) AS average_review
FROM section s
JOIN enrollment e ON s.sid = e.sid
WHERE s.title = 'NLP'
GROUP BY s.fid
