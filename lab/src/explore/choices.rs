//! The tree of interleavings, learnt while it is walked, as only a run shows who waits.
//!
//! Each walk takes random turns among the branches that still have something new. So no interleaving is run twice, a
//! small tree is covered, and a large one is sampled evenly at its top.

use std::collections::BTreeMap;

pub(super) struct Choices {
    /// The root comes first.
    nodes: Vec<Node>,
    /// The nodes of the current walk.
    path: Vec<usize>,
    random: fastrand::Rng,
}

#[derive(Default)]
struct Node {
    children: BTreeMap<usize, usize>,
    is_exhausted: bool,
}

impl Choices {
    pub fn new(seed: u64) -> Choices {
        Choices {
            nodes: vec![Node::default()],
            path: vec![0],
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn is_exhausted(&self) -> bool {
        self.nodes[0].is_exhausted
    }

    /// `None` if there is no option.
    pub fn choose(&mut self, options: &[usize]) -> Option<usize> {
        let here = *self.path.last()?;
        if self.nodes[here].children.keys().ne(options) {
            // If the options have changed, because of a time-out say, what was known below is void.
            self.nodes[here].children = options.iter().copied().zip(self.nodes.len()..).collect();
            self.nodes.extend(options.iter().map(|_| Node::default()));
        }
        let open = self.nodes[here]
            .children
            .iter()
            .filter(|(_, child)| !self.nodes[**child].is_exhausted);
        let (&option, &child) = self.random.choice(open.collect::<Vec<_>>())?;
        self.path.push(child);
        Some(option)
    }

    pub fn end_walk(&mut self) {
        let path = std::mem::replace(&mut self.path, vec![0]);
        // From the leaf, which this walk has used up, to the root.
        for (height, &node) in path.iter().rev().enumerate() {
            let mut children = self.nodes[node].children.values();
            self.nodes[node].is_exhausted =
                height == 0 || children.all(|&child| self.nodes[child].is_exhausted);
        }
    }
}
