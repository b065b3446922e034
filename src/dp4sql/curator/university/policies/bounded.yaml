  # Bounded differential privacy: sizes are public, and one student's rows may hold anything.
  bounded:
    entity: student
    epsilon: 1
    budget: 100
    labels:
      student: {replace: all}
      scholarship: {replace: all}
      enrollment: {replace: all}
      faculty: {replace: [salary, age]}
      section: public
