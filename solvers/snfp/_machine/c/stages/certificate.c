/* certificate.py, at level `bound`, for the point `w->from`; and the price that a session keeps. */

static void certify(Work *w, Station *s, Arena arena) {
    const Job *job = w->job;
    const Size place = w->problem * w->bs + (s - w->stations);
    double actual = 0, slack = 0, gap = 0;
    job->price[place] = 0;
    if (s->columns) {
        Curvature c = (job->certifies ? curvature_at : located)(w, s, w->from, &arena);
        locate(&c, &arena);
        job->price[place] = (stationary_multiplier(&c) - s->ridge) / s->worth;
        if (job->certifies) {
            first_state(&c, &arena);
            const Step step =
                update(&c, job->method == AUTO_RANK ? AUTO_RANK : FIXED_RANK, 0, ROUNDS, &arena);
            s->rank = step.rank, s->multiplier = step.multiplier, slack = step.slack;
            if (w->groups) {
                actual = greater(rise(&c, step.coordinates, arena), 0);
                if (step.rank != EXACT)
                    s->multiplier =
                        limited_step(&c, 0, EXACT, ROUNDS, step.coordinates, arena).multiplier;
                gap = greater(most_gain(&c, arena) - actual, 0);
            } else {
                if (step.rank == EXACT) find_gradient(&c, &arena);
                Outcome o = outcome_of(&c, step, &arena);
                actual = greater(o.gain, 0);
                if (step.rank != EXACT) gap = gap_of(&o, step.multiplier, 6, arena);
            }
        }
    }
    job->ranks[place] = s->rank;
    if (!job->certifies) return;
    if (!isfinite(actual + slack + gap)) lose(arena);
    double *fields = job->certificate + 4 * w->problem * w->bs + (s - w->stations);
    fields[0] = w->bits * greater(actual - slack, 0), fields[w->bs] = w->bits * actual;
    fields[2 * w->bs] = w->bits * gap, fields[3 * w->bs] = share(actual, actual + gap);
}
