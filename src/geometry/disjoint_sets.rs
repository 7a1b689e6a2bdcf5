/// Union-find. A set's root is its lowest member, so the outcome does not depend on the order of joins.
pub struct DisjointSets {
    parent: Vec<u32>,
}

impl DisjointSets {
    pub fn new(count: usize) -> Self {
        Self { parent: (0..count as u32).collect() }
    }

    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parent[member] as usize != member {
            self.parent[member] = self.parent[self.parent[member] as usize];
            member = self.parent[member] as usize;
        }
        member
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parent[a.max(b)] = a.min(b) as u32;
    }

    /// The number of each member's set, counted from zero in order of first appearance.
    pub fn labels(&mut self) -> Vec<u32> {
        let (mut labels, mut count) = (vec![0; self.parent.len()], 0);
        for member in 0..labels.len() {
            let root = self.root(member);
            labels[member] = if root == member { count } else { labels[root] };
            count += u32::from(root == member);
        }
        labels
    }

    pub fn groups(&mut self) -> Vec<Vec<usize>> {
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for (member, label) in self.labels().into_iter().enumerate() {
            groups.resize_with(groups.len().max(label as usize + 1), Vec::new);
            groups[label as usize].push(member);
        }
        groups
    }
}
