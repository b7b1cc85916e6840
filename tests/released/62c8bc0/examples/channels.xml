<?xml version="1.0" encoding="UTF-8"?>
<!-- Six access points in three flats choose radio channels. The nearer two channels are, the more they interfere. -->
<instance>
  <presentation name="channels" maxConstraintArity="2" maximize="false" format="XCSP 2.1_FRODO"/>
  <agents nbAgents="3">
    <agent name="flat1"/>
    <agent name="flat2"/>
    <agent name="flat3"/>
  </agents>
  <domains nbDomains="1">
    <domain name="channel" nbValues="3">1..3</domain>
  </domains>
  <variables nbVariables="6">
    <variable name="hall1" domain="channel" agent="flat1"/>
    <variable name="study1" domain="channel" agent="flat1"/>
    <variable name="hall2" domain="channel" agent="flat2"/>
    <variable name="study2" domain="channel" agent="flat2"/>
    <variable name="hall3" domain="channel" agent="flat3"/>
    <variable name="study3" domain="channel" agent="flat3"/>
  </variables>
  <relations nbRelations="4">
    <relation name="same_flat" arity="2" nbTuples="7" semantics="soft" defaultCost="0">infinity: 1 1|2 2|3 3|4: 1 2|2 1|2 3|3 2</relation>
    <relation name="thin_wall" arity="2" nbTuples="7" semantics="soft" defaultCost="0">9: 1 1|2 2|3 3|3: 1 2|2 1|2 3|3 2</relation>
    <relation name="thick_wall" arity="2" nbTuples="7" semantics="soft" defaultCost="0">5: 1 1|2 2|3 3|1: 1 2|2 1|2 3|3 2</relation>
    <relation name="microwave" arity="1" nbTuples="2" semantics="soft" defaultCost="0">2: 2|6: 3</relation>
  </relations>
  <constraints nbConstraints="11">
    <constraint name="inside1" arity="2" scope="hall1 study1" reference="same_flat"/>
    <constraint name="inside2" arity="2" scope="hall2 study2" reference="same_flat"/>
    <constraint name="inside3" arity="2" scope="hall3 study3" reference="same_flat"/>
    <constraint name="halls12" arity="2" scope="hall1 hall2" reference="thin_wall"/>
    <constraint name="halls23" arity="2" scope="hall2 hall3" reference="thin_wall"/>
    <constraint name="halls13" arity="2" scope="hall1 hall3" reference="thick_wall"/>
    <constraint name="studies12" arity="2" scope="study1 study2" reference="thick_wall"/>
    <constraint name="studies23" arity="2" scope="study2 study3" reference="thin_wall"/>
    <constraint name="corner" arity="2" scope="study1 hall2" reference="thick_wall"/>
    <constraint name="kitchen1" arity="1" scope="hall1" reference="microwave"/>
    <constraint name="kitchen3" arity="1" scope="study3" reference="microwave"/>
  </constraints>
</instance>
