//! The method resolution order.

/// Why a list of bases has no order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Conflict<C> {
    /// A base is listed twice.
    Duplicate(C),
    /// Demands that form a loop: each one's `later` is the next one's `earlier`.
    Cycle(Vec<Precedence<C>>),
}

/// One class has to come before another.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Precedence<C> {
    /// The class that comes first.
    pub earlier: C,
    /// The class that has to wait for it.
    pub later: C,
    /// The base whose own order says so, or `None` for the list of bases.
    pub source: Option<C>,
}

/// The C3 order of what follows a new class, given the order of each of its bases, which starts with that base.
///
/// # Errors
/// When Python would refuse to make the class.
pub fn linearize<C: Clone + PartialEq>(orders: &[Vec<C>]) -> Result<Vec<C>, Conflict<C>> {
    if let [only] = orders {
        return Ok(only.clone());
    }
    let bases: Vec<C> = orders.iter().filter_map(|order| order.first().cloned()).collect();
    if let Some((_, twice)) = bases.iter().enumerate().find(|(index, base)| bases[..*index].contains(base)) {
        return Err(Conflict::Duplicate(twice.clone()));
    }
    let sources = orders.iter().map(|order| (order.first(), order.as_slice()));
    let mut queues: Vec<_> = sources.chain([(None, bases.as_slice())]).collect();
    let mut merged = Vec::new();
    loop {
        queues.retain(|(_, rest)| !rest.is_empty());
        let Some((_, first)) = queues.first() else { return Ok(merged) };
        let mut heads = queues.iter().map(|(_, rest)| &rest[0]);
        let Some(next) = heads.find(|head| blocker(&queues, *head).is_none()) else {
            return Err(Conflict::Cycle(cycle(&queues, &first[0])));
        };
        merged.push(next.clone());
        for (_, rest) in queues.iter_mut().filter(|(_, rest)| rest[0] == *next) {
            *rest = &rest[1..];
        }
    }
}

/// What is left of one order, with the base that it came from.
type Queue<'a, C> = (Option<&'a C>, &'a [C]);

fn blocker<'a, C: PartialEq>(queues: &[Queue<'a, C>], class: &C) -> Option<Queue<'a, C>> {
    queues.iter().find(|(_, rest)| rest[1..].contains(class)).copied()
}

/// Each head waits for another, so following them has to come round.
fn cycle<'a, C: Clone + PartialEq>(queues: &[Queue<'a, C>], mut later: &'a C) -> Vec<Precedence<C>> {
    let mut chain: Vec<Precedence<C>> = Vec::new();
    while let Some((source, rest)) = blocker(queues, later) {
        chain.push(Precedence { earlier: rest[0].clone(), later: later.clone(), source: source.cloned() });
        later = &rest[0];
        if let Some(start) = chain.iter().position(|link| link.later == *later) {
            chain.drain(..start);
            break;
        }
    }
    chain.reverse();
    chain
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merge(orders: &[&str]) -> Result<String, Conflict<char>> {
        linearize(&orders.iter().map(|order| order.chars().collect()).collect::<Vec<_>>()).map(String::from_iter)
    }

    #[test]
    fn a_shared_base_comes_after_all_its_subclasses() {
        assert_eq!(merge(&["BAo", "CAo"]).as_deref(), Ok("BCAo"));
        assert_eq!(merge(&["KABCo", "LDBEo", "MDAo"]).as_deref(), Ok("KLMDABCEo"));
    }

    #[test]
    fn a_duplicate_is_named() {
        assert_eq!(merge(&["Ao", "Bo", "Ao"]), Err(Conflict::Duplicate('A')));
    }

    #[test]
    fn a_conflict_names_the_demands_that_clash() {
        let demand = |earlier, later, source| Precedence { earlier, later, source };
        let crossed = vec![demand('A', 'B', Some('X')), demand('B', 'A', Some('Y'))];
        assert_eq!(merge(&["XABo", "YBAo"]), Err(Conflict::Cycle(crossed)));
        let base_first = vec![demand('A', 'B', None), demand('B', 'A', Some('B'))];
        assert_eq!(merge(&["Ao", "BAo"]), Err(Conflict::Cycle(base_first)));
    }
}
