  # Unbounded differential privacy: a neighbour lacks one student and all of their rows.
  unbounded:
    entity: student
    epsilon: 1
    budget: 100
    labels:
      student: delete
      scholarship: delete
      enrollment: delete
      faculty: {replace: [salary, age]}
      section: public
