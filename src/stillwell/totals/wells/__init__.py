"""The balance of a wet well: what its pumps deliver and what flows in, from its level.

docs/wells.md gives the method. In the order in which a reading passes through them:

    well        takes a station's records, and is all that the rest of the totals use
    samples     averages readings into samples, each with its contacts, overflow and meter
    balance     keeps the samples, and once an hour has them analysed and booked
    cleaning    judges the noise in the samples, and takes out false echoes
    legs        cuts samples into legs: stretches at a steady rate
    marks       reduces each leg to one or two marks, and what lies between two marks to a link
    analysis    takes the marks through the following, and decides which are ready for the books
    turns       where the rate changes from one mark to the next
    switching   the levels at which the first pump starts and stops
    inference   how many pumps run at each mark, from the level alone
    contacts    which pumps run by their contacts, unless the level contradicts them
    spells      fills and spells of pumping, and the step in the rate that each switch makes
    flows       the flow of each combination of pumps, from those steps
    conditions  tests of the method's assumptions
    evidence    all of that together
    volumes     what each spell pumped, from the estimates of `by_steps` and `by_fills`
    runs        starts and run times
    capacity    each pump's capacity, trend and ragging
    booking     enters all that in hours, under the names of `sums` and `reasons`
    present     the live figures, which `alarms` watch

`memory` is what is learnt and carried from one analysis to the next.
"""
