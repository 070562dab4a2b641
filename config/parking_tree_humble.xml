<!-- parking_tree.xml for Nav2 on Humble, whose nodes have no error codes. -->
<root main_tree_to_execute="Park">
  <BehaviorTree ID="Park">
    <RecoveryNode number_of_retries="3">
      <PipelineSequence>
        <GoalUpdatedController>
          <ComputePathToPose server_name="planner/compute_path_to_pose" goal="{goal}" path="{path}"/>
        </GoalUpdatedController>
        <FollowPath server_name="path_follower/follow_path" path="{path}"/>
      </PipelineSequence>
      <Wait wait_duration="2"/>
    </RecoveryNode>
  </BehaviorTree>
</root>
