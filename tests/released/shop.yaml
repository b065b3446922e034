database: data
tables:
  item:
    primary_key: id
    columns: {id: integer, label: text, price: {type: decimal, scale: 2}, since: date}
  customer:
    primary_key: id
    columns: {id: integer, region: {type: text, values: [north, south]}, town: text}
  purchase:
    primary_key: id
    foreign_keys: [{columns: customer_id, references: customer, max_frequency: 2}]
    columns: {id: integer, customer_id: integer, total: {type: decimal, scale: 2, range: [0, 100]}}
policies:
  customers:
    entity: customer
    epsilon: 1
    budget: 10
    labels: {customer: delete, purchase: delete, item: public}
