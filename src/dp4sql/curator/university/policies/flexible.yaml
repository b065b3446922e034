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
