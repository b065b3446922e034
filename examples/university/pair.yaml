# One student policy alone, to compare with the others. It has a ledger of its own, so on
# real data its spending would add to theirs. No student owns salaries or ages, so nothing
# here protects them, and they cannot be queried.
version: 2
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
  # An entity without a table: one student together with one teacher. It hides the grades and
  # reviews between those two, and not who takes which section.
  pair:
    entity: {enrollment: [uid, section.fid]}
    epsilon: 1
    budget: 100
    max_rows: {enrollment: 3}  # a teacher has at most 3 sections
    labels:
      enrollment: {replace: [grade, review]}
      faculty: {replace: [salary, age]}
      student: public
      scholarship: public
      section: public
