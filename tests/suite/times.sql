-- One expression a line, of the timestamps t and u, the date d, the integer n and the text s.
TO_CHAR(t, 'YYYY-MM-DD"T"HH24:MI:SS.US')
TO_CHAR(t, 'YY Q DDD D ID IYYY-IW WW W MS')
TO_CHAR(t, 'Month FMMonth MON dy DAY FMDD HH12 FMHH am')
TO_CHAR(d, 'yyyy/mm')
TO_CHAR(t::timestamptz + INTERVAL '1 hour', 'DD HH24:MI')
t - u
d - t
t - '2024-03-01T00:00:00Z'
t::timestamptz - u
EXTRACT(epoch FROM t)
EXTRACT(epoch FROM d)
EXTRACT(epoch FROM t::timestamptz)
EXTRACT(epoch FROM t - u)
FLOOR(EXTRACT(epoch FROM t) / 3600) * 3600
EXTRACT(day FROM t - u)
EXTRACT(hour FROM t - u)
EXTRACT(minute FROM u - t)
EXTRACT(second FROM t - u)
EXTRACT(second FROM t)
EXTRACT(microseconds FROM t)
EXTRACT(isoyear FROM t)
EXTRACT(decade FROM d)
EXTRACT(hour FROM t AT TIME ZONE 'UTC')
EXTRACT(hour FROM n * INTERVAL '20 hours')
EXTRACT(day FROM (t - u) * 3)
EXTRACT(year FROM t - u)
EXTRACT(month FROM n * INTERVAL '1 day')
EXTRACT(year FROM AGE(t, u))
EXTRACT(month FROM AGE(t, u))
EXTRACT(day FROM AGE(t, u))
EXTRACT(hour FROM AGE(d, u))
EXTRACT(epoch FROM AGE(t, u))
AGE(t, u) > INTERVAL '1 month'
u + AGE(t, u)
t - u > INTERVAL '36 hours'
t - u BETWEEN '-1 day' AND '1 year'
t - u = INTERVAL '0 days'
-(t - u)
(t - u) / 3
n * INTERVAL '1 day 02:00:00'
INTERVAL '1 day' * 1.5 - INTERVAL '90 min'
GREATEST(t - u, '1 hour')
CASE WHEN n > 1 THEN t - u END
u + (t - u)
t + INTERVAL '1 day 02:00:00'
t - INTERVAL '1.5 days'
t + INTERVAL '1 year -2 mons 3 days ago'
t + 'P1Y2M3DT4H5M6.5S'::interval
t + '90 minutes'
t + (INTERVAL '1 day' + INTERVAL '1 month')
d + n * INTERVAL '1 week'
t::timestamptz
d::timestamptz
t::timestamptz + INTERVAL '1 day'
t::timestamptz + INTERVAL '24 hours'
t AT TIME ZONE 'UTC' + n * INTERVAL '1 month'
(t AT TIME ZONE 'UTC')::date
(t AT TIME ZONE 'UTC')::timestamp
t AT TIME ZONE 'America/New_York'
t AT TIME ZONE 'UTC' AT TIME ZONE 'America/New_York'
t AT TIME ZONE 'australia/lord_howe' AT TIME ZONE 'Europe/Dublin'
t AT TIME ZONE 'UTC+2'
d AT TIME ZONE 'Asia/Tokyo'
TIMEZONE('Asia/Kolkata', t)
DATE_TRUNC('day', t AT TIME ZONE 'UTC')
DATE_TRUNC('hour', t AT TIME ZONE 'UTC')
DATE_TRUNC('hour', t AT TIME ZONE 'UTC', 'Asia/Kathmandu')
DATE_TRUNC('month', t, 'Europe/Paris')
DATE_TRUNC('month', d)
t >= '2024-03-10T02:30:00+02:00'
t >= TIMESTAMPTZ '2024-03-10 07:10:00Z'
t < TIMESTAMPTZ '2024-11-03 05:45:00+00'
t = TIMESTAMP WITH TIME ZONE '2024-07-01 12:00:00 America/New_York'
t NOT BETWEEN TO_TIMESTAMP('2024-03-10 00:00:00.000000', 'YYYY-MM-DD HH24:MI:SS.US') AND NOW()
t AT TIME ZONE 'UTC' AT TIME ZONE 'America/New_York' > '2024-11-03 01:15'
(t AT TIME ZONE 'UTC')::date = '2024-03-09'
t IN (TIMESTAMPTZ '2024-07-01 16:00Z', u)
COALESCE(t AT TIME ZONE 'UTC', u, '2000-01-01')
d >= TO_DATE('2024-03-10', 'YYYY-MM-DD')
d >= MAKE_DATE(2024, 3, 10)
TO_DATE('5 Mar 24', 'DD Mon YY')
TO_DATE('September 7, 1999', 'Month DD, YYYY')
TO_TIMESTAMP('20240310', 'YYYYMMDD HH24')
TO_DATE(s, 'DD/MM/YYYY')
TO_TIMESTAMP(s, 'DD.MM.YYYY HH24:MI')
TO_TIMESTAMP(n * 86400.5)
'2024-01-01T10:00:00.123Z'::timestamp
(SELECT MAX(t AT TIME ZONE 'UTC') FROM moment) AT TIME ZONE 'Asia/Tokyo'
(SELECT x FROM (SELECT * FROM (SELECT MIN(t - u) AS x FROM moment) a) b) + u
LAG(t::timestamptz) OVER (ORDER BY id)
