//! Carries out the controller's messages.

use flowpick_detect::FlowKey;
use flowpick_openflow::{
    ALL_TABLES, Action, Body, ErrorCode, FlowCommand, FlowFilter, FlowMod, FlowRemoved, Group, GroupMod, Hello,
    Message, NO_BUFFER, PacketOut, Payload, PayloadTable, Rule, port,
};
use flowpick_packet::Headers;

use crate::action_set::ActionSet;
use crate::check::require;
use crate::datapath::Connection;
use crate::flow_table::Entry;
use crate::packet::Packet;
use crate::program::Origin;
use crate::tables::Place;
use crate::{Profile, Switch};

/// How much of a refused message its error repeats.
pub(crate) const QUOTED: usize = 64;
const ETHERNET_HEADER: usize = 14;
const EXPERIMENTER_MESSAGE: u8 = 4;
const MULTIPART_REQUEST: u8 = 18;

impl Switch {
    pub(crate) fn execute(&mut self, connection: Connection, message: &Message) {
        let replies = self.answer(message).unwrap_or_else(|code| {
            let mut data = message.encode().unwrap_or_default();
            data.truncate(QUOTED);
            vec![Message::new(message.xid, Body::Error { code, data })]
        });
        self.datapath.outputs.extend(replies.into_iter().map(|reply| (Some(connection), reply)));
    }

    fn answer(&mut self, message: &Message) -> Result<Vec<Message>, ErrorCode> {
        let reply = |body| Ok(vec![Message::new(message.xid, body)]);
        match &message.body {
            Body::Hello(hello) if hello.allows_1_3() => return reply(Body::Hello(Hello::ONLY_1_3)),
            Body::Hello(_) => return Err(ErrorCode::INCOMPATIBLE),
            Body::EchoRequest(data) => return reply(Body::EchoReply(data.clone())),
            Body::FeaturesRequest => return reply(Body::FeaturesReply(self.features())),
            Body::GetConfigRequest => return reply(Body::GetConfigReply(self.config)),
            Body::BarrierRequest => return reply(Body::BarrierReply),
            Body::MultipartRequest(request) => {
                self.tables.settle();
                return Ok(self.report(request)?.into_parts(message.xid));
            }
            Body::EchoReply(_) | Body::Error { .. } => {}
            Body::SetConfig(config) => self.config = *config,
            Body::SetAsync(wanted) => self.datapath.wanted = Some(*wanted),
            Body::FlowMod(change) => self.change_rules(change.clone())?,
            Body::GroupMod(change) if self.profile.select.is_some() => self.change_groups(change)?,
            Body::PacketOut(out) => self.send_packet(out)?,
            Body::PayloadTable(setup) => self.set_up_payload(*setup)?,
            Body::Unknown { kind: EXPERIMENTER_MESSAGE, .. } => return Err(ErrorCode::BAD_EXPERIMENTER),
            Body::Unknown { kind: MULTIPART_REQUEST, .. } => return Err(ErrorCode::BAD_MULTIPART),
            _ => return Err(ErrorCode::BAD_MESSAGE_TYPE),
        }
        Ok(Vec::new())
    }

    pub(crate) fn change_rules(&mut self, mut change: FlowMod) -> Result<(), ErrorCode> {
        self.profile.check_match(&change.rule.matches)?;
        if matches!(change.command, FlowCommand::Delete | FlowCommand::DeleteStrict) {
            require(change.rule.table < Profile::TABLES || change.rule.table == ALL_TABLES, ErrorCode::BAD_TABLE)?;
            self.delete_rules(self.tables.targets(&change), FlowRemoved::DELETE);
            return Ok(());
        }
        require(change.buffer_id == NO_BUFFER, ErrorCode::BUFFER_UNKNOWN)?;
        change.rule.instructions.sort();
        self.check_rule(&change.rule)?;
        if change.command == FlowCommand::Add {
            return self.tables.add(self.now, change.rule, self.profile.table_size);
        }
        self.tables.modify(&change);
        Ok(())
    }

    fn delete_rules(&mut self, places: Vec<Place>, reason: u8) {
        for place in places {
            if let Some(entry) = self.tables.remove(place) {
                self.announce_removal(entry, reason);
            }
        }
    }

    pub(crate) fn announce_removal(&mut self, entry: Entry, reason: u8) {
        if entry.rule.flags & Rule::SEND_FLOW_REMOVED != 0 {
            let (duration, counters) = (self.now - entry.installed, self.visible(entry.counters));
            let rule = Rule { flags: 0, instructions: Vec::new(), ..*entry.rule };
            let body = || Body::FlowRemoved(FlowRemoved { rule, reason, duration, counters });
            self.datapath.announce(reason, |wanted| wanted.flow_removed, body);
        }
    }

    fn change_groups(&mut self, change: &GroupMod) -> Result<(), ErrorCode> {
        self.tables.forget_routes();
        let groups = &self.datapath.groups;
        let doomed = match change {
            GroupMod::Add(group) if groups.contains(group.id) => return Err(ErrorCode::GROUP_EXISTS),
            GroupMod::Modify(group) if !groups.contains(group.id) => return Err(ErrorCode::UNKNOWN_GROUP),
            GroupMod::Add(group) | GroupMod::Modify(group) => {
                group.actions().try_for_each(|action| self.check_action(action))?;
                return self.datapath.groups.put(self.now, group.clone());
            }
            GroupMod::Delete(Group::ALL) => groups.entries.iter().map(|entry| entry.group.id).collect(),
            GroupMod::Delete(id) if *id > Group::MAX => return Err(ErrorCode::INVALID_GROUP),
            GroupMod::Delete(id) if groups.parents(*id) > 0 => return Err(ErrorCode::CHAINED_GROUP),
            GroupMod::Delete(id) => vec![*id],
        };
        for out_group in doomed {
            let users = FlowFilter { out_group, ..FlowFilter::default() };
            self.delete_rules(self.tables.select(&users).map(|(place, _)| place).collect(), FlowRemoved::GROUP_DELETE);
            self.datapath.groups.remove(out_group);
        }
        Ok(())
    }

    fn send_packet(&mut self, out: &PacketOut) -> Result<(), ErrorCode> {
        require(out.buffer_id == NO_BUFFER, ErrorCode::BUFFER_UNKNOWN)?;
        require(out.in_port == port::CONTROLLER || self.profile.has_port(out.in_port), ErrorCode::BAD_PORT)?;
        require(out.data.len() >= ETHERNET_HEADER, ErrorCode::BAD_PACKET)?;
        let to_tables = |action: &Action| matches!(action, Action::Output { port: port::TABLE, .. });
        out.actions.iter().filter(|action| !to_tables(action)).try_for_each(|action| self.check_action(action))?;

        let headers = Headers::of_ethernet(&out.data);
        let mut packet = Packet::new(out.in_port, &headers, Some(&out.data));
        self.datapath.start_packet();
        for action in &out.actions {
            if to_tables(action) {
                // Earlier actions may have stacked tags, of which a shape knows only the outer one.
                self.tables.forget_routes();
                self.tables.routes.run(self.now, &mut self.tables.tables, &mut self.datapath, &mut { packet });
                self.tables.forget_routes();
            } else {
                self.datapath.run_set(&mut packet, &ActionSet::of(std::slice::from_ref(action)), &Origin::NO_RULE);
            }
        }
        Ok(())
    }

    /// Of a packet's payload the model knows only the checksum, so it refuses to look anywhere else.
    fn set_up_payload(&mut self, setup: PayloadTable) -> Result<(), ErrorCode> {
        let proto = match (self.profile.payload_match, setup.payload, setup.size, setup.offset) {
            (true, Payload::Ip, 2, 16) => FlowKey::TCP,
            (true, Payload::Ip, 2, 6) => FlowKey::UDP,
            _ => return Err(ErrorCode::BAD_EXPERIMENTER),
        };
        let table = self.tables.tables.get_mut(usize::from(setup.table)).ok_or(ErrorCode::BAD_REQUEST_TABLE)?;
        table.checksum_of = Some(proto);
        Ok(())
    }
}
