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
