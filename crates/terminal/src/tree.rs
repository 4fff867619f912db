//! The groups, replicas and switches below an aggregator.

use std::collections::HashSet;

use flowpick_detect::{GroupStatus, State, SwitchStatus, Tree};

use crate::table::{Column, Table};
use crate::text::notice;
use crate::units::count;

/// A row for each member, under its parent, and then every problem in full.
pub fn tree_table(tree: &Tree, width: usize) -> String {
    let table = Table::new([
        Column::text("MEMBER"),
        Column::text("STATE"),
        Column::number("RULES").spare(1),
        Column::text("SAMPLER").spare(6),
        Column::number("1 IN").spare(4),
        Column::number("SAMPLES").spare(5),
        Column::number("LOST").spare(3),
        Column::text("REPLICAS").spare(2),
    ]);
    let mut drawing = Drawing { tree, table, drawn: HashSet::new() };
    let is_group = |name: &str| tree.groups.iter().any(|group| group.name == name);
    // The second pass finds groups that are each other's parents, which no walk from the top reaches.
    let tops = tree.groups.iter().filter(|group| !group.parent.as_deref().is_some_and(is_group));
    for group in tops.chain(&tree.groups) {
        drawing.group(group, "", "");
    }
    for switch in tree.switches.iter().filter(|switch| !is_group(&switch.group)) {
        drawing.switch(switch, "");
    }

    let mut text = if *tree == Tree::default() { String::new() } else { drawing.table.render(width) };
    if tree.switches.is_empty() {
        text += &notice("no switch has joined yet", width);
    }
    let groups = tree.groups.iter().map(|group| (&group.name, &group.problems));
    for (name, problems) in groups.chain(tree.switches.iter().map(|switch| (&switch.name, &switch.problems))) {
        text.extend(problems.iter().map(|problem| notice(&format!("{name}: {problem}"), width)));
    }
    text
}

struct Drawing<'a> {
    tree: &'a Tree,
    table: Table<8>,
    drawn: HashSet<&'a str>,
}

impl<'a> Drawing<'a> {
    /// `branch` goes before the group's own name, and `stem` before the branches of its children.
    fn group(&mut self, group: &'a GroupStatus, branch: &str, stem: &str) {
        if !self.drawn.insert(&group.name) {
            return;
        }
        let replicas = group.replicas.iter().map(|replica| match replica.state {
            State::Up if replica.leader => format!("{} (leader)", replica.address),
            State::Up => replica.address.clone(),
            state => format!("{} ({state})", replica.address),
        });
        let mut row: [String; 8] = Default::default();
        (row[0], row[1]) = (format!("{branch}{}", group.name), group.state.to_string());
        row[7] = replicas.collect::<Vec<_>>().join(", ");
        self.table.row(row);

        let tree = self.tree;
        let is_child =
            |child: &&GroupStatus| child.parent.as_ref() == Some(&group.name) && !self.drawn.contains(&*child.name);
        let groups: Vec<_> = tree.groups.iter().filter(is_child).collect();
        let switches: Vec<_> = tree.switches.iter().filter(|switch| switch.group == group.name).collect();
        let children = groups.len() + switches.len();
        let lines = |index: usize| {
            let (branch, below) = if index + 1 == children { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            (format!("{stem}{branch}"), format!("{stem}{below}"))
        };
        for (index, child) in groups.iter().enumerate() {
            let (branch, stem) = lines(index);
            self.group(child, &branch, &stem);
        }
        for (index, switch) in switches.iter().enumerate() {
            self.switch(switch, &lines(groups.len() + index).0);
        }
    }

    fn switch(&mut self, switch: &SwitchStatus, branch: &str) {
        let unless_zero = |number| if number == 0 { String::new() } else { count(number) };
        self.table.row([
            format!("{branch}{}", switch.name),
            switch.state.to_string(),
            count(switch.rules.into()),
            switch.sampler.clone(),
            unless_zero(switch.rate),
            count(switch.samples),
            unless_zero(switch.lost_samples),
            String::new(),
        ]);
    }
}
