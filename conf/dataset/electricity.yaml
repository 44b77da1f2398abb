name: electricity
