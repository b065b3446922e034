# A university that protects students and faculty, and salaries most of all.
# All three policies apply to every query.
version: 1
database: data  # a folder with one CSV file for each table

tables:
  student:
    primary_key: uid
    columns:
      uid: {type: integer, range: [1, 2000]}
      name: text
      major: {type: text, values: [Biology, CS, History, Math]}  # the bins of a GROUP BY
  faculty:
    primary_key: fid
    columns:
      fid: integer
      name: text
      salary: {type: integer, range: [40000, 250000]}  # bounds SUM and AVG
      age: {type: integer, range: [25, 80]}
  scholarship:
    primary_key: aid
    foreign_keys:
      - {columns: uid, references: student, max_frequency: 2}  # at most 2 for a student
    columns:
      aid: integer
      uid: {type: integer, range: [1, 2000]}
      amount: {type: integer, values: [1000, 2500, 5000, 10000]}
  section:
    primary_key: sid
    foreign_keys:
      - {columns: fid, references: faculty, max_frequency: 3}
    columns:
      sid: integer
      fid: integer
      title: text
  enrollment:
    primary_key: eid
    foreign_keys:
      - {columns: uid, references: student, max_frequency: 6}
      - {columns: sid, references: section, max_frequency: 20}
    columns:
      eid: integer
      sid: integer
      uid: {type: integer, range: [1, 2000]}
      grade: {type: integer, range: [0, 100]}
      review: {type: integer, range: [1, 5]}

policies:
  # Hides whether someone is a student, their grades, and which sections and awards are theirs.
  # The size of each section, the reviews and the number of scholarships stay public.
  flexible:
    entity: student
    epsilon: 1  # for a query that asks for no other
    budget: 100  # for all queries together
    labels:
      student: delete
      scholarship: {replace: [uid, amount]}
      enrollment: {replace: [uid, grade]}
      faculty: {replace: [salary, age]}
      section: public

  # Hides a faculty member's salary and age, and the grades that they gave.
  # `public` here never weakens another policy.
  faculty:
    entity: faculty
    epsilon: 1
    budget: 100
    labels:
      faculty: {replace: [salary, age]}
      section: public
      enrollment: {replace: [grade]}
      student: public
      scholarship: public

  # Salaries get a smaller epsilon. A query that cannot see them costs this policy nothing.
  salary:
    entity: faculty
    epsilon: 0.1
    budget: 10
    labels:
      faculty: {replace: [salary]}
      section: public
      enrollment: public
      student: public
      scholarship: public
