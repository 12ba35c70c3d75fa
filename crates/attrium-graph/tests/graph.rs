//! The graph, driven as a signals library would drive it.

use attrium_graph::{Graph, Hits, NodeId, Role};

/// What a node computes from the values that it reads.
type Formula = Box<dyn Fn(&mut dyn FnMut(usize) -> i64) -> i64>;

#[derive(Default)]
struct World {
    graph: Graph<usize>,
    ids: Vec<NodeId>,
    values: Vec<i64>,
    formulas: Vec<Option<std::rc::Rc<Formula>>>,
    runs: Vec<usize>,
    is_eager: bool,
}

impl World {
    fn add(&mut self, role: Role, formula: Option<Formula>) -> usize {
        self.ids.push(self.graph.add(role, self.ids.len()));
        self.values.push(0);
        self.formulas.push(formula.map(Into::into));
        self.ids.len() - 1
    }

    fn source(&mut self) -> usize {
        self.add(Role::Source, None)
    }

    fn reader(&mut self, role: Role, formula: impl Fn(&mut dyn FnMut(usize) -> i64) -> i64 + 'static) -> usize {
        let node = self.add(role, Some(Box::new(formula)));
        self.get(node);
        self.runs.clear();
        node
    }

    fn derived(&mut self, formula: impl Fn(&mut dyn FnMut(usize) -> i64) -> i64 + 'static) -> usize {
        self.reader(Role::Derived, formula)
    }

    /// Returns the readers that were hit.
    fn set(&mut self, node: usize, value: i64) -> Vec<usize> {
        let mut hits = Hits::new();
        self.values[node] = value;
        if !self.graph.is_quiet(self.ids[node]) {
            self.graph.change(self.ids[node], &mut hits);
        }
        hits.iter().map(|hit| *self.graph.payload(hit.reader).unwrap()).collect()
    }

    fn get(&mut self, node: usize) -> i64 {
        let mut check = self.graph.check(self.ids[node], self.is_eager);
        while let Some(id) = self.graph.next_to_run(&mut check) {
            let Some(&stale) = self.graph.payload(id) else { continue };
            self.runs.push(stale);
            self.graph.begin_run(id);
            let value = self.formulas[stale].clone().unwrap()(&mut |source| {
                let value = self.get(source);
                self.graph.read(id, self.ids[source]);
                value
            });
            assert!(self.graph.finish_run(id));
            if std::mem::replace(&mut self.values[stale], value) != value {
                self.graph.renew(id);
            }
        }
        self.values[node]
    }

    fn recompute(&self, node: usize) -> i64 {
        self.formulas[node].as_ref().map_or(self.values[node], |formula| formula(&mut |source| self.recompute(source)))
    }
}

#[test]
fn a_diamond_runs_each_node_once_and_sources_first() {
    let mut world = World::default();
    let head = world.source();
    let (left, right) = (world.derived(move |get| get(head) + 1), world.derived(move |get| get(head) * 2));
    let sum = world.derived(move |get| get(left) + get(right));
    world.set(head, 5);
    assert_eq!(world.runs, []);
    assert_eq!(world.get(sum), 16);
    assert_eq!(world.runs, [left, sum, right]);
}

#[test]
fn an_equal_result_stops_there() {
    let mut world = World::default();
    let head = world.source();
    let parity = world.derived(move |get| get(head) % 2);
    let last = world.derived(move |get| get(parity));
    world.set(head, 2);
    world.get(last);
    assert_eq!(world.runs, [parity]);
}

#[test]
fn a_branch_that_is_no_longer_taken_is_not_run() {
    let mut world = World::default();
    let head = world.source();
    let risky = world.derived(move |get| 100 / (get(head) + 1));
    let safe = world.derived(move |get| if get(head) == -1 { 0 } else { get(risky) });
    world.set(head, -1);
    assert_eq!((world.get(safe), world.runs.clone()), (0, vec![safe]));
    assert_eq!(world.graph.readers(world.ids[risky]).len(), 0);
}

#[test]
fn an_effect_is_hit_once_until_it_is_checked_or_rearmed() {
    let mut world = World::default();
    let head = world.source();
    let middle = world.derived(move |get| get(head));
    let effect = world.reader(Role::Effect, move |get| get(middle) + get(head));
    assert_eq!((world.set(head, 1), world.set(head, 2)), (vec![effect], vec![]));
    world.graph.rearm(world.ids[effect]);
    assert_eq!(world.set(head, 3), [effect]);
    assert_eq!((world.get(effect), world.set(head, 4)), (6, vec![effect]));
}

#[test]
fn a_silent_mark_lets_the_next_write_through() {
    let mut world = World::default();
    let (first, second) = (world.source(), world.source());
    let middle = world.derived(move |get| get(first) + get(second));
    let effect = world.reader(Role::Effect, move |get| get(middle));
    world.graph.mark_silently(world.ids[first]);
    assert!(!world.graph.is_fresh(world.ids[effect]));
    assert_eq!(world.set(second, 1), [effect]);
}

#[test]
fn an_eager_check_updates_a_long_chain_without_recursion() {
    let mut world = World { is_eager: true, ..World::default() };
    let head = world.source();
    let last = (0..200_000).fold(head, |previous, _| world.derived(move |get| get(head) + get(previous)));
    world.set(head, 1);
    assert_eq!((world.get(last), world.runs.len()), (200_001, 200_000));
}

#[test]
fn a_released_node_passes_marks_on_until_its_last_reader_goes() {
    let mut world = World::default();
    let head = world.source();
    let middle = world.derived(move |get| get(head));
    let effect = world.reader(Role::Effect, move |get| get(middle));
    world.graph.release(world.ids[middle]);
    assert_eq!((world.set(head, 1), world.graph.node_count()), (vec![effect], 3));
    world.graph.release(world.ids[effect]);
    assert_eq!(world.graph.node_count(), 1);
    assert_eq!(world.graph.payload(world.ids[effect]), None);
}

#[test]
fn the_nodes_of_a_cycle_are_freed() {
    let mut graph = Graph::new();
    let (outer, inner) = (graph.add(Role::Derived, ()), graph.add(Role::Derived, ()));
    graph.begin_run(outer);
    graph.begin_run(inner);
    graph.read(inner, outer);
    graph.finish_run(inner);
    graph.read(outer, inner);
    graph.finish_run(outer);
    graph.release(outer);
    graph.release(inner);
    assert_eq!(graph.node_count(), 0);
}

#[test]
fn a_run_that_outdates_its_own_read_is_stale() {
    let mut graph = Graph::new();
    let (source, reader) = (graph.add(Role::Source, ()), graph.add(Role::Derived, ()));
    graph.begin_run(reader);
    graph.read(reader, source);
    graph.change(source, &mut Hits::new());
    assert!(!graph.finish_run(reader));
    graph.begin_run(reader);
    graph.change(source, &mut Hits::new());
    graph.read(reader, source);
    assert!(graph.finish_run(reader));
}

#[test]
fn restored_versions_need_no_run() {
    let mut world = World::default();
    let head = world.source();
    let double = world.derived(move |get| get(head) * 2);
    let effect = world.reader(Role::Effect, move |get| get(double));
    let (version, saved) = (world.graph.version(world.ids[head]), world.graph.save(world.ids[double]));
    world.set(head, 4);
    assert_eq!(world.get(double), 8);
    world.graph.set_version(world.ids[head], version);
    assert!(world.graph.restore(saved, &mut Hits::new()));
    world.get(effect);
    assert_eq!(world.runs, [double]);
}

#[test]
fn guards_are_found_past_stale_nodes_and_through_saved_edges() {
    let mut world = World::default();
    let (flag, other) = (world.source(), world.source());
    let middle = world.derived(move |get| if get(flag) == 0 { get(other) } else { 0 });
    let guard = world.reader(Role::Guard, move |get| get(middle));
    let (other, found) = (world.ids[other], [world.ids[guard]]);
    world.set(flag, 1);
    assert_eq!(world.graph.guards(other)[..], found);
    let saved = world.graph.save(world.ids[middle]);
    world.get(guard);
    assert_eq!(world.graph.guards(other)[..], found);
    world.graph.release(saved);
    assert!(world.graph.guards(other).is_empty() && !world.graph.may_be_guarded(other));
}

#[test]
fn random_graphs_agree_with_recomputation() {
    let mut state = 1_u64;
    let mut below = |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        usize::try_from(state >> 33).unwrap() % limit
    };
    for _ in 0..300 {
        let mut world = World::default();
        (0..4).for_each(|_| _ = world.source());
        for count in 4..14 {
            let [test, first, second, third] = [(); 4].map(|()| below(count));
            world.derived(move |get| if get(test) % 2 == 0 { get(first) + 1 } else { get(second) + get(third) } % 5);
        }
        for _ in 0..50 {
            world.set(below(4), i64::try_from(below(4)).unwrap());
            let node = below(14);
            assert_eq!(world.get(node), world.recompute(node));
            let mut runs = std::mem::take(&mut world.runs);
            runs.sort_unstable();
            assert!(runs.windows(2).all(|pair| pair[0] != pair[1]), "a node ran twice: {runs:?}");
        }
        world.ids.clone().into_iter().for_each(|id| _ = world.graph.release(id));
        assert_eq!(world.graph.node_count(), 0);
    }
}
